// The shell. It runs commands straight from the checked tokens, and builds no tree.
#include "param.h"
#include "sh-tokens.h"

static int script;      // the descriptor that commands come from
static int last_status; // the status of the last pipeline in the foreground

static void run_list(token *t);

// The lowest free descriptor is the one that dup returns.
static void move_descriptor(int from, int to) {
  if (from == to) return;
  close(to);
  dup(from);
  close(from);
}

static int start_child(void) {
  int pid = fork();
  if (pid < 0) fprintf(2, "sh: cannot fork\n");
  if (pid == 0 && script) {
    close(script);
    script = 0;
  }
  return pid;
}

// open cannot append, so >> reads its way to the end. Where it cannot truncate either, > makes the file anew.
static int open_for_output(const char *path, int append) {
  static char skipped[512];
  struct stat status;
  int exists = stat(path, &status) == 0;
  if (exists && status.type != T_FILE) return open(path, O_WRONLY);
#if XV6_TRUNCATE
  if (!append) return open(path, O_CREATE | O_WRONLY | O_TRUNC);
#else
  if (exists && !append) unlink(path);
#endif
  int fd = open(path, O_CREATE | (append ? O_RDWR : O_WRONLY));
  while (append && read(fd, skipped, sizeof skipped) > 0) continue;
  return fd;
}

static void redirect(char kind, const char *path) {
  int fd = kind == '<' ? open(path, O_RDONLY) : open_for_output(path, kind == APPEND);
  if (fd < 0) DIE("sh: cannot open %s\n", path);
  move_descriptor(fd, kind == '<' ? 0 : 1);
}

// A name without a slash is looked for in the working directory, and then in the root.
static void become_program(char **argv) {
  static char in_root[1 + MAX_LINE + 1];
  in_root[0] = '/';
  struct stat status;
  char *path = argv[0];
  if (!strchr(path, '/') && (stat(path, &status) < 0 || status.type == T_DIR)) path = strcpy(in_root + 1, path) - 1;
  if (stat(path, &status) < 0) DIE("exec %s failed: not in the image\n", argv[0]);
  exec(path, argv);
  DIE("exec %s failed\n", argv[0]);
}

static int run_builtin(token *t, token *end) {
  for (token *each = t; each < end; each++)
    if (each->kind != WORD) return 0;
  if (strcmp(t->text, "exit") == 0) exit(t + 1 < end ? atoi(t[1].text) : last_status);
  if (strcmp(t->text, "cd") != 0) return 0;
  const char *path = t + 1 < end ? t[1].text : "/";
  if ((last_status = chdir(path) < 0)) fprintf(2, "cannot cd %s\n", path);
  return 1;
}

static void become_stage(token *t, token *end) {
  static char *argv[MAXARG];
  int argc = 0;
  token *group = t->kind == '(' ? t + 1 : 0;
  if (run_builtin(t, end)) exit(last_status);
  for (t = group ? find(group, "") + 1 : t; t < end; t++) {
    if (is_redirect(t->kind)) {
      redirect(t->kind, t[1].text);
      t++;
    } else if (argc == MAXARG - 1) {
      DIE("sh: more than %d arguments\n", argc);
    } else {
      argv[argc++] = t->text;
    }
  }
  if (group) run_list(group);
  else if (argc) become_program(argv);
  exit(group ? last_status : 0);
}

// Starts every stage as a child, and does not wait. Returns the pid of the last, or -1.
static int start_pipeline(token *t, token *end) {
  for (int input = 0;; t++) {
    token *stage_end = find(t, "|;&");
    int ends[2] = {0, 1}, pid = -1;
    if (stage_end < end && pipe(ends) < 0) fprintf(2, "sh: cannot make a pipe\n");
    else pid = start_child();
    if (pid == 0) {
      if (ends[0]) close(ends[0]);
      move_descriptor(input, 0);
      move_descriptor(ends[1], 1);
      become_stage(t, stage_end);
    }
    if (input) close(input);
    input = ends[0];
    if (!input) return pid;
    close(ends[1]);
    if (pid < 0) return close(input), -1;
    t = stage_end;
  }
}

static void run_list(token *t) {
  while (t->kind != END && t->kind != ')') {
    token *end = find(t, ";&");
    int last = 0;
    if (end->kind != '&') {
      if (!run_builtin(t, end)) last = start_pipeline(t, end);
    } else if ((last = start_child()) == 0) {
      // The job is left to init, so every child that we wait for is in the foreground.
      start_pipeline(t, end);
      exit(0);
    }
    if (last < 0) last_status = 1;
    for (int pid, status = 0; (pid = wait(&status)) >= 0;)
      if (pid == last) last_status = status;
    t = end + (end->kind == ';' || end->kind == '&');
  }
}

int main(int argc, char **argv) {
  if (argc > 1 && (script = open(argv[1], O_RDONLY)) < 0) DIE("sh: cannot open %s\n", argv[1]);
  struct stat status;
  int at_console = fstat(script, &status) == 0 && status.type == T_DEVICE;
  for (;;) {
    if (at_console) fprintf(2, "$ ");
    const char *line = read_line(script);
    if (!line) return last_status;
    const char *problem = scan(line);
    if (!problem) problem = check_grammar();
    if (!problem) {
      run_list(tokens);
      continue;
    }
    fprintf(2, "sh: syntax error: %s\n", problem);
    last_status = 1;
  }
}
