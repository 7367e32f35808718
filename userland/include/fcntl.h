#pragma once

// Modes of open. There is none that truncates or appends.
#define O_RDONLY 0
#define O_WRONLY 1
#define O_RDWR 2
#define O_CREATE 0x200
