// Enters protected mode with flat segments. The descriptor for %gs has its base at 0x9000.
        .code16
        .globl reset
reset:  cli
        ljmp $0, $1f
1:      lgdt %cs:table_register
        mov $0x02, %al
        out %al, $0x92
        mov $1, %ax
        lmsw %ax
        ljmp $8, $2f

        .code32
2:      mov $16, %eax
        mov %eax, %ds
        mov %eax, %es
        mov %eax, %ss
        mov $24, %eax
        mov %eax, %gs
        mov $0x7000, %esp
        call load_kernel

table:  .quad 0, 0x00cf9a000000ffff, 0x00cf92000000ffff, 0x00cf92009000ffff
table_register:
        .word 31
        .long table
