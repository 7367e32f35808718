# Stands in for a GNU toolchain under a tree's Makefile. src/toolchain/bundled/install.ts copies this script into a
# folder on make's PATH, links each tool's name to it, and sets these variables above it:
#
#   XV6_TOOLS, XV6_ZIG                that folder, and the program that holds clang and lld
#   XV6_TREE, XV6_TARGET, emulation   the tree's folder, its target, and the linker's name for that
#   node, tools_script, mkfs_script   Node, and the scripts that it runs
#   host_cc                           the host's C compiler, if it has one
#   plain_is_cross                    not empty if gcc, with no prefix, may be meant for the tree's own code
#
# Node takes longer to start than clang takes to compile most files, so a compilation that prints nothing ends here.

# The first of these doubles the time that Node takes to start, and the second is meant for other programs.
unset NODE_EXTRA_CA_CERTS NODE_OPTIONS
in_node() { exec "$node" "$tools_script" "$@"; }

# Tells whether an object may have a variable that was declared with asm("%gs:0").
names_a_segment() { [ "$emulation" = elf_i386 ] && LC_ALL=C grep -qs '%[fg]s:' "$1"; }

cross_gcc() {
  level=0 debug='' boot='' mode=other object='' source='' previous=''
  for arg; do
    shift
    case $arg in
      # Makefiles search the specs for flags that turn off position-independent code, which is off already.
      -dumpspecs) exit 0 ;;
      -Wa,-divide | -Wa,--divide) continue ;;
      # A dependency on one of our headers would outlive this folder.
      -MD) arg=-MMD ;;
      -M) arg=-MM ;;
      -O*) level=${arg#-O} ;;
      -g0) debug='' ;;
      -gstabs*) arg=-g debug=-gdwarf-4 ;;
      -g | -g[1-3] | -ggdb* | -gdwarf*) debug=-gdwarf-4 ;;
      -c) [ $mode != other ] || mode=compile ;;
      /dev/null) mode=probe ;;
      # Standard input can be read only once.
      - | /dev/stdin) mode=stream ;;
      bootmain.c | */bootmain.c | boot/main.c | */boot/main.c) boot=yes source=${arg##*/} ;;
      *.c) source=${arg##*/} ;;
    esac
    [ "$previous" != -o ] || object=$arg
    previous=$arg
    set -- "$@" "$arg"
  done
  case $level in '' | 1 | g) set -- "@$XV6_TOOLS/O1.flags" "$@" ;; esac
  [ -z "$boot" ] || set -- "$@" "@$XV6_TOOLS/boot.flags"
  set -- "@$XV6_TOOLS/first.flags" "$@" $debug "@$XV6_TOOLS/last.flags"

  # The same sources must give the same bytes on every host, and at any time.
  unset CPATH C_INCLUDE_PATH CCC_OVERRIDE_OPTIONS
  export SOURCE_DATE_EPOCH=0
  case $mode in
    probe) case " $* " in *' -E '* | *' -c '* | *' -S '*) exec "$XV6_ZIG" clang "$@" ;; esac ;;
    compile)
      if said=$("$XV6_ZIG" clang "$@" 2>&1); then
        [ -n "$said" ] || names_a_segment "${object:-${source%.c}.o}" || exit 0
        # Warnings that fit in the environment save Node from compiling the file again.
        [ ${#said} -gt 30000 ] || export XV6_WARNINGS="$said"
      fi
      ;;
  esac
  in_node gcc "$@"
}

# A Makefile for x86 may call plain gcc for the kernel as well as for mkfs.
is_for_tree() {
  [ -n "$plain_is_cross" ] || return 1
  case " $* " in
    *mkfs*.c\ * | *mkfs*.o\ *) return 1 ;;
    *' -dumpspecs '* | *' /dev/null '* | *' -print-libgcc-file-name '*) return 0 ;;
    *' -nostdlib '* | *' -nostdinc '* | *' -ffreestanding '*) return 0 ;;
    *' -m32 '*) case " $* " in *' -c '* | *' -S '* | *' -E '*) return 0 ;; esac ;;
  esac
  return 1
}

name=${0##*/}
case $name in
  gcc | cc)
    if is_for_tree "$@"; then cross_gcc "$@"; fi
    [ -n "$host_cc" ] || exec "$node" "$mkfs_script" compile "$@"
    # The host's compiler must find the host's assembler and linker.
    PATH=${PATH##*"$XV6_TOOLS/bin:"}
    exec "$host_cc" "$@"
    ;;
  xv6-mkfs) exec "$node" "$mkfs_script" pack "$@" ;;
esac

tool=${name##*-}
case $tool in
  gcc) cross_gcc "$@" ;;
  cpp) cross_gcc -E -x c "$@" ;;
  as | gas)
    for arg; do
      shift
      case $arg in
        --32 | --divide | --noexecstack | --warn | --fatal-warnings) ;;
        --g*) set -- "$@" -g ;;
        *) set -- "$@" "$arg" ;;
      esac
    done
    cross_gcc -c -x assembler "$@"
    ;;
  ar | ranlib) exec "$XV6_ZIG" "$tool" "$@" ;;
  ld)
    # A Makefile may ask this again for every link.
    if [ "$*" = -V ]; then printf 'LLD (compatible with GNU ld)\n  Supported emulations:\n   %s\n' "$emulation" && exit; fi
    ;;
esac
in_node "$tool" "$@"
