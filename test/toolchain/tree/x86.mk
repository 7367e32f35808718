# This Makefile ignores TOOLPREFIX, as some courses' do.
CC = gcc
CFLAGS = -m32 -O2 -g -MD -Wall -Werror -fno-builtin -fno-tree-loop-distribute-patterns
ASFLAGS = -m32 -Wa,-divide
LDFLAGS := -m $(shell ld -V | grep elf_i386)
UPROGS = _hello

xv6.img: boot kernel
	cat boot kernel /dev/zero | head -c 65536 > $@

boot: boot.o bootmain.o
	ld $(LDFLAGS) -N -e reset -Ttext 0x7c00 -o boot.out $^
	objcopy -O binary -j .text boot.out $@
	perl -e 'open F, ">>", "$@"; -s F <= 510 or die "too large"; print F "\0" x (510 - -s F), "\x55\xaa"'

kernel: kernel.o greeting
	ld $(LDFLAGS) -Ttext 0x100000 -e enter -o $@ kernel.o -b binary greeting
	objdump -t $@ > kernel.sym

_%: %.o
	ld $(LDFLAGS) -N -e main -Ttext 0 -o $@ $<

mkfs: mkfs.c
	gcc -Wall -DLARGE -o $@ $<

fs.img: mkfs $(UPROGS)
	./mkfs $@ greeting $(UPROGS)

.PRECIOUS: %.o
-include *.d
