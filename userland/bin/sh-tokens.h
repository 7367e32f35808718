// Splits a line of the shell into tokens, and checks their syntax before anything runs.
//
//   list     = pipeline { (";" | "&") pipeline } [";" | "&"]
//   pipeline = stage { "|" stage }
//   stage    = { WORD | redirect }  |  "(" list ")" { redirect }
//   redirect = ("<" | ">" | ">>") WORD
#pragma once
#include "sh-lines.h"

enum { MAX_TOKENS = 512, MAX_NESTING = 12 };

// Every other operator's kind is its character.
enum { END = 0, WORD = 'w', APPEND = 'a' };

typedef struct {
  char kind;
  char *text;
} token;

static token tokens[MAX_TOKENS + 1];

static int is_space(char c) { return strchr(" \t\v", c) != 0; }
static int is_operator(char c) { return strchr("|&;<>()", c) != 0; }
static int is_redirect(char kind) { return kind == '<' || kind == '>' || kind == APPEND; }

// Copies one word to *out without its quotes. Returns what follows it, or 0 if a quote is left open.
static const char *scan_word(const char *in, char **out) {
  char quote = 0;
  for (; *in && (quote || !(is_space(*in) || is_operator(*in))); in++) {
    if (quote ? *in == quote : *in == '"' || *in == '\'') {
      quote = quote ? 0 : *in;
      continue;
    }
    if (*in == '\\' && in[1] && (!quote || (quote == '"' && strchr("\"\\", in[1])))) in++;
    *(*out)++ = *in;
  }
  *(*out)++ = 0;
  return quote ? 0 : in;
}

// Fills tokens, and returns an error message, or 0 if there is no error.
static const char *scan(const char *in) {
  static char words[MAX_LINE + 8];
  char *out = words;
  for (token *t = tokens;; t++) {
    while (is_space(*in)) in++;
    *t = (token){END, out};
    if (!*in || *in == '#') return 0;
    if (t == tokens + MAX_TOKENS) return "too many words";
    if (in[0] == '>' && in[1] == '>') {
      t->kind = APPEND;
      in += 2;
    } else if (is_operator(*in)) {
      t->kind = *in++;
    } else {
      t->kind = WORD;
      if (!(in = scan_word(in, &out))) return "a quote is not closed";
    }
  }
}

// Checks the order of the tokens, and returns an error message, or 0 if there is no error.
static const char *check_grammar(void) {
  enum { NOTHING, COMMAND, GROUP } stage = NOTHING;
  int depth = 0;
  for (token *t = tokens;; t++) {
    char before = t > tokens ? t[-1].kind : END;
    if (is_redirect(t->kind)) {
      if ((++t)->kind != WORD) return "a redirection needs a file name";
      if (stage == NOTHING) stage = COMMAND;
    } else if (t->kind == WORD) {
      if (stage == GROUP) return "a word follows )";
      stage = COMMAND;
    } else if (t->kind == '(') {
      if (stage != NOTHING) return "( is in the middle of a command";
      if (++depth > MAX_NESTING) return "parentheses are nested too deep";
    } else if (t->kind == ')' || t->kind == END) {
      if (before == '|' || before == '(') return "a command is missing";
      if (t->kind == END) return depth ? "a ( is not closed" : 0;
      if (--depth < 0) return "a ) has no (";
      stage = GROUP;
    } else {
      if (stage == NOTHING) return "a command is missing";
      stage = NOTHING;
    }
  }
}

// Returns the first token from t on that has one of the kinds and is outside parentheses, or else the list's end.
static token *find(token *t, const char *kinds) {
  for (int depth = 0; t->kind != END; t++) {
    if (depth == 0 && (t->kind == ')' || strchr(kinds, t->kind))) break;
    depth += (t->kind == '(') - (t->kind == ')');
  }
  return t;
}
