// What programs use of RISC-V's paging, and the registers that they may read.
#pragma once
#include "target.h"
#include "types.h"

#define PGSIZE XV6_PAGE_BYTES
#define PGSHIFT 12
#define PGROUNDDOWN(address) ((address) & -PGSIZE)
#define PGROUNDUP(address) PGROUNDDOWN((address) + (PGSIZE - 1))
#define MAXVA 0x4000000000L

// An Sv39 page table entry: the physical page's number above ten bits of flags.
typedef uint64 pte_t, *pagetable_t;
#define PTE_V 0x01L
#define PTE_R 0x02L
#define PTE_W 0x04L
#define PTE_X 0x08L
#define PTE_U 0x10L
#define PTE_FLAGS(entry) ((entry) % 1024)
#define PTE2PA(entry) ((entry) / 1024 * PGSIZE)

#define XV6_REGISTER(name) ({ uint64 value_; asm volatile("mv %0, " #name : "=r"(value_)); value_; })
#define r_sp() XV6_REGISTER(sp)
#define r_ra() XV6_REGISTER(ra)
#define r_tp() XV6_REGISTER(tp)
