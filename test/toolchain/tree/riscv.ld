/* This script names no entry, and the kernel has no symbol `start`, so it is entered at the start of its text. */
SECTIONS {
  . = 0x80000000;
  .text : { *(.text.first) *(.text .text.*) }
}
