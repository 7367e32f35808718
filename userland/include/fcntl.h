#pragma once
#include "target.h"

// The modes of open. xv6 has no mode that appends.
#define O_RDONLY 0
#define O_WRONLY 1
#define O_RDWR 2
#define O_CREATE 0x200
#if XV6_TRUNCATE
#define O_TRUNC 0x400
#endif
