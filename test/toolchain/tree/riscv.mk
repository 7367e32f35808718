CC = $(TOOLPREFIX)gcc
CFLAGS = -O -ggdb -MD -Wall -Werror -mcmodel=medany -ffreestanding -nostdlib
UPROGS = _hello

kernel/kernel: kernel.o greeting
	mkdir -p kernel
	$(TOOLPREFIX)ld -z max-page-size=4096 -T riscv.ld -o $@ kernel.o -b binary greeting
	$(TOOLPREFIX)objdump -t $@ > kernel.sym

_%: %.c
	$(CC) $(CFLAGS) -Wl,-N,-e,main -Ttext 0 -o $@ $< -lgcc

mkfs: mkfs.c
	gcc -Wall -DLARGE -o $@ $<

fs.img: mkfs $(UPROGS)
	./mkfs $@ greeting $(UPROGS)

-include *.d
