// A boot disk. It goes from real mode through both sizes of protected mode, and back, and prints a word at each check.
.macro show value
  mov \value, %ax
  call print
.endm

.code16
.globl _start
_start:
  cli
  xor %ax, %ax
  mov %ax, %ds
  mov %ax, %es
  mov %ax, %ss
  mov $0x12347c00, %esp
  movzx %dl, %dx
  show %dx                    // 0080: the drive

  // The next sector comes from the first disk.
  mov $0x1f2, %dx
  mov $read_command, %si
1:outsb
  inc %dx
  cmp $0x1f8, %dx
  jne 1b
  dec %dx
2:in %dx, %al
  and $0x88, %al
  cmp $8, %al
  jne 2b
  mov $0x1f0, %dx
  mov $0x7e00, %di
  mov $0x55550100, %ecx
  rep insw
  shr $16, %ecx
  show %cx                    // 5555: only cx counts

  mov $0xfff0, %bx
  mov $(marker + 0x10), %si
  show "(%bx,%si)"            // beef: the sum wraps
  ljmp $0x7c0, $(3f - _start)
3:call 4f
4:pop %bx
  sub $(4b - _start), %bx
  show %bx                    // 0000: ip counts from cs
  show %cs:(marker-_start)    // beef
  movl $handler, 4 * 0x80
  stc
  int $0x80
  adc $0, %bx
  show %bx                    // 07c1: the caller's cs, and its carry
  push $0x1234
  lcall $0, $with_frame
  show %bx                    // 1234
  ljmp $0, $second_sector

handler:
  mov %sp, %bp
  mov 2(%bp), %bx
  clc
  iret

with_frame:
  enter $6, $0
  mov 6(%bp), %bx
  leave
  lret $2

print:
  pusha
  mov %ax, %bx
  mov $4, %cx
  mov $0x3f8, %dx
1:rol $4, %bx
  mov %bl, %al
  and $15, %al
  push %bx
  mov $digits, %bx
  xlat
  pop %bx
  out %al, %dx
  loop 1b
  mov $' ', %al
  out %al, %dx
  popa
  ret

read_command: .byte 1, 1, 0, 0, 0xe0, 0x20
digits: .ascii "0123456789abcdef"
.org 510
  .word 0xaa55

second_sector:
  mov $0xffff, %ax
  mov %ax, %fs
  movw $0xa20, %fs:marker + 0x10
  mov $0xd1, %al
  out %al, $0x64
  mov $0xdd, %al
  out %al, $0x60
  show %fs:marker+0x10        // beef: without A20, the second MiB is the first
  mov $2, %al
  out %al, $0x92
  show %fs:marker+0x10        // 0a20

  lgdt table
  mov $1, %ax
  lmsw %ax
  ljmpl $0x08, $1f
.code32
1:mov $0x10, %eax
  mov %eax, %gs
  movl $0x600d, %gs:0x200000
  mov %esp, %ebx
  pushl $0                    // ss is still that of real mode
  popl %eax
  shr $16, %ebx
  ljmp $0x18, $2f
.code16
2:show %bx                    // 1234: the top of esp has had no part
  smsw %bx
  and $1, %bx
  show %bx                    // 0001
  mov %cr0, %eax
  and $~1, %al
  mov %eax, %cr0
  ljmp $0, $3f
3:xor %ax, %ax
  mov %ax, %gs
  mov $0x200000, %ebx
  show %gs:(%ebx)             // 600d: real mode keeps the limit
  mov $0x604, %dx
  mov $0x2000, %ax
  out %ax, %dx
4:jmp 4b

marker: .word 0xbeef
descriptors: .quad 0, 0x00cf9a000000ffff, 0x00cf92000000ffff, 0x00009a000000ffff
table: .word 31
  .long descriptors
.org 1024
