// Declares exactly the names that stock xv6 does, so that programs are free to define any other.
#pragma once
#include "target.h"
#include "types.h"

// A program's own printf, say, must match the prototype of its version of xv6, and older ones have no const.
#if XV6_CONST_PROTOTYPES || defined XV6_OWN_CODE
#define XV6_CONST const
#else
#define XV6_CONST
#endif

struct stat;
struct rtcdate;

// Processes. Calls return -1 on failure.
int fork(void);
#if XV6_EXIT_STATUS
int exec(const char *path, char **argv);
__attribute__((noreturn)) int exit(int status);
int wait(int *status);
#else
int exec(char *path, char **argv);
__attribute__((noreturn)) int exit(void);
int wait(void);
#endif
int kill(int pid);
int getpid(void);
int sleep(int ticks);
#if XV6_PAUSE
int pause(int ticks); // sleep, under the name that it has from 2025
#endif
int uptime(void); // not on x86-2009
char *sbrk(int bytes);
#if XV6_LAZY_SBRK
#define SBRK_ERROR ((char *)-1)
char *sbrklazy(int bytes);
char *sys_sbrk(int bytes, int how);
#endif

// Descriptors.
int open(XV6_CONST char *path, int mode);
int read(int fd, void *buffer, int bytes);
int write(int fd, XV6_CONST void *buffer, int bytes);
int close(int fd);
int dup(int fd);
int pipe(int *ends);
int fstat(int fd, struct stat *status);

// Names.
int stat(XV6_CONST char *path, struct stat *status);
int link(XV6_CONST char *existing, XV6_CONST char *path);
int unlink(XV6_CONST char *path);
int mkdir(XV6_CONST char *path);
int mknod(XV6_CONST char *path, short major, short minor);
int chdir(XV6_CONST char *path);

// Text. printf knows %d %u %x %p %s %c %%, and l or ll before d, u and x.
#if XV6_FPRINTF
__attribute__((format(printf, 1, 2))) void printf(const char *format, ...);
__attribute__((format(printf, 2, 3))) void fprintf(int fd, const char *format, ...);
#else
void printf(int fd, XV6_CONST char *format, ...);
#endif
char *gets(char *line, int capacity);
int atoi(const char *digits);
uint strlen(XV6_CONST char *text);
int strcmp(const char *left, const char *right);
char *strcpy(char *to, XV6_CONST char *from);
char *strchr(const char *text, char wanted);

// Memory.
void *malloc(uint bytes);
void free(void *memory);
void *memset(void *to, int byte, uint bytes);
void *memmove(void *to, XV6_CONST void *from, int bytes);
#if XV6_FPRINTF // These came with the same version of the library as fprintf.
void *memcpy(void *to, const void *from, uint bytes);
int memcmp(const void *left, const void *right, uint bytes);
#endif
