.section .multiboot, "a"
  .long 0x1badb002, 0, -0x1badb002

.text
.globl _start, stubs, enter, abandon
_start:
  mov $stack_top, %esp
  push %ebx
  push %eax
  call start

// Each vector has a stub of 16 bytes. Vectors that come with no error code get -1.
.balign 16
stubs:
.set vector, 0
.rept 256
  .balign 16
  .if vector != 8 && (vector < 10 || vector > 14)
    push $-1
  .endif
  push $vector
  jmp trapped
  .set vector, vector + 1
.endr

trapped:
  push %ds; push %es; push %fs; push %gs
  pusha
  mov $0x10, %eax
  mov %eax, %ds
  mov %eax, %es
  cld
  push %esp
  call trap
  pop %eax
resume:
  popa
  pop %gs; pop %fs; pop %es; pop %ds
  add $8, %esp
  iret

// enter(frame) goes on as the frame says, and returns when abandon() is called.
enter:
  mov 4(%esp), %eax
  pusha
  mov %esp, entered
  mov %eax, %esp
  jmp resume
abandon:
  mov $0x10, %eax
  mov %eax, %ss
  mov entered, %esp
  popa
  ret

.bss
entered: .space 4
  .space 8192
stack_top:
