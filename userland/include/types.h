#pragma once

typedef unsigned char uchar;
typedef unsigned short ushort;
typedef unsigned int uint;
typedef __UINTPTR_TYPE__ pde_t;

// Programs for the 32-bit versions define these themselves.
#ifdef __LP64__
typedef uchar uint8;
typedef ushort uint16;
typedef uint uint32;
typedef unsigned long uint64;
#endif
