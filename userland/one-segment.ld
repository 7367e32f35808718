/* One segment at address 0: the only shape that every xv6 exec loads. */
ENTRY(_start)
PHDRS { all PT_LOAD FLAGS(7); }
SECTIONS {
  . = 0;
  .text : { *(.text.start) *(.text .text.*) } :all
  .rodata : { *(.rodata .rodata.*) } :all
  .data : { *(.data .data.*) } :all
  .bss : { *(.bss .bss.*) *(COMMON) } :all
  PROVIDE(end = .);
  .xv6.target 0 : { KEEP(*(.xv6.target)) }
  /DISCARD/ : { *(.note .note.*) *(.comment) *(.eh_frame) *(.debug_frame) }
}
