# yaml-language-server: $schema=../../docs/assignment.schema.json
# Write upper [FILE], which copies the file or its input in capitals. If the file cannot be opened, it says so and
# exits with 1.
name: upper
target: riscv
programs: [upper.c]
add: [notes.txt]
timeout: 0.1

tests:
  - name: reads its input
    run: upper
    stdin: "Hello, xv6!\n"
    expect: "HELLO, XV6!\n"
    status: 0
    points: 3

  - name: works in a pipeline
    run:
      - echo one two | upper > out
      - cat out
    files:
      out: "ONE TWO\n"
    points: 2

  - name: reads a file
    run: upper notes.txt
    match: ^PIPES CARRY BYTES\.$
    reject: '[a-z]'
    syscalls: [open, read]
    points: 3

  - name: reports a missing file
    run: upper nothing
    match: nothing
    status: 1
    points: 2
    visibility: after_due_date
