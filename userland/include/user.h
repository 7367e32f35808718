// Declares exactly the names that stock xv6 does, so that programs are free to define any other.
#pragma once
#include "types.h"

struct stat;
struct rtcdate;

// Processes. Calls return -1 on failure.
int fork(void);
int exec(char *path, char **argv);
__attribute__((noreturn)) int exit(void);
int wait(void);
int kill(int pid);
int getpid(void);
int sleep(int ticks);
int uptime(void); // not on x86-2009
char *sbrk(int bytes);

// Descriptors.
int open(const char *path, int mode);
int read(int fd, void *buffer, int bytes);
int write(int fd, const void *buffer, int bytes);
int close(int fd);
int dup(int fd);
int pipe(int *ends);
int fstat(int fd, struct stat *status);

// Names.
int stat(const char *path, struct stat *status);
int link(const char *existing, const char *path);
int unlink(const char *path);
int mkdir(const char *path);
int mknod(const char *path, short major, short minor);
int chdir(const char *path);

// Text. printf knows %d %u %x %p %s %c %%, and l or ll before d, u and x.
void printf(int fd, const char *format, ...);
char *gets(char *line, int capacity);
int atoi(const char *digits);
uint strlen(const char *text);
int strcmp(const char *left, const char *right);
char *strcpy(char *to, const char *from);
char *strchr(const char *text, char wanted);

// Memory.
void *malloc(uint bytes);
void free(void *memory);
void *memset(void *to, int byte, uint bytes);
void *memmove(void *to, const void *from, int bytes);
