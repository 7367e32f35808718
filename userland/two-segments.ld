/* Code that cannot be written, then data that cannot be run. Permissions go by page, so the data starts on a new one. */
ENTRY(_start)
PHDRS { code PT_LOAD FLAGS(5); data PT_LOAD FLAGS(6); }
SECTIONS {
  . = 0;
  .text : { *(.text.start) *(.text .text.*) } :code
  .rodata : { *(.srodata .srodata.* .rodata .rodata.*) } :code
  . = ALIGN(4096);
  .data : { *(.sdata .sdata.* .data .data.*) } :data
  .bss : { *(.sbss .sbss.* .bss .bss.*) *(.scommon COMMON) } :data
  PROVIDE(end = .);
  .xv6.target 0 : { KEEP(*(.xv6.target)) }
  /DISCARD/ : { *(.note .note.*) *(.comment) *(.eh_frame) *(.debug_frame) *(.riscv.attributes) }
}
