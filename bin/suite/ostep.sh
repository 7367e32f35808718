# Runs tests in OSTEP's format, and sends what each printed to the grader, which compares it with what is expected.
#
#   bash ostep.sh STAFF'S-TESTS TREE NUMBER...
#
# It starts in the project's folder. A password comes on standard input, and the answers go to descriptor 3, which
# src/grader/suite/channel.ts describes. The staff's commands run in this shell, as they do in OSTEP's own tester, so all
# of our names start with xv6_.

read -r xv6_password
exec </dev/null
xv6_tests=$1 xv6_tree=$2 xv6_project=$PWD
shift 2
xv6_numbers=("$@")
set --

xv6_send() { printf '%s %s\n' "$xv6_password" "$1" >&3; }
xv6_hex() { head -c 1048576 | od -An -v -tx1 | tr -d ' \n'; }

# Undoes whatever a Makefile has done to the name of the staff's tests.
xv6_link_tests() { rm -rf "$xv6_project/tests" && ln -s "$xv6_tests" "$xv6_project/tests"; }

xv6_eval() { if [[ -f $xv6_tests/$1 ]]; then eval $(cat "$xv6_tests/$1"); fi; }

if [[ ! -d src ]]; then cp -Rp "$xv6_tree" src || exit; fi
mkdir -p tests-out
xv6_link_tests
testdir=tests

xv6_send '{"kind":"make"}'
if [[ -f $xv6_tests/pre ]]; then source "$xv6_tests/pre" || exit; fi
xv6_send '{"kind":"made"}'

for testnum in "${xv6_numbers[@]}"; do
  xv6_number=$testnum
  xv6_send "{\"kind\":\"begin\",\"name\":\"$xv6_number\"}"
  xv6_link_tests
  xv6_eval "$xv6_number.pre"
  # The output goes to files that have no names, so a Makefile cannot put other output in their place.
  xv6_files=$(mktemp -d "$TMPDIR/output.XXXXXX") || exit
  exec 5>"$xv6_files/out" 6<"$xv6_files/out" 7>"$xv6_files/err" 8<"$xv6_files/err"
  rm -r "$xv6_files"
  xv6_eval "$xv6_number.run" >&5 2>&7 5>&- 6<&- 7>&- 8<&-
  xv6_status=$?
  xv6_results=$xv6_project/tests-out/$xv6_number
  echo $xv6_status >"$xv6_results.rc"
  xv6_out=$(tee "$xv6_results.out" <&6 | xv6_hex) xv6_err=$(tee "$xv6_results.err" <&8 | xv6_hex)
  xv6_link_tests
  xv6_eval "$xv6_number.post"
  xv6_other=$(cat "$xv6_results.other" 2>/dev/null | xv6_hex)
  xv6_send "{\"kind\":\"output\",\"name\":\"$xv6_number\",\"status\":$xv6_status,\"out\":\"$xv6_out\",\"err\":\"$xv6_err\",\"other\":\"$xv6_other\"}"
done
