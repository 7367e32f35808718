# yaml-language-server: $schema=../../docs/assignment.schema.json
# A proportional-share scheduler in xv6-riscv. Run it with: xv6 test examples/stride-lab --dir TREE
# Students add the system call settickets(n). It returns -1 if n is less than 1, and a child inherits its parent's tickets.
name: Stride scheduler
target: riscv
kernel: tree
add: [shares.c]
cpus: 1

tests:
  - name: equal tickets get equal shares
    run: shares 10 10 10
    syscalls: settickets
    checker: shares.mjs
    points: 20

  - name: shares follow the tickets
    run: shares 30 20 10
    syscalls: settickets
    checker: shares.mjs
    seeds: 2
    points: 50

  - name: no tickets is an error
    run: shares 0
    expect: "settickets failed\n"
    syscalls: settickets
    points: 10

  - name: fork still fails cleanly
    run: forktest
    match: ^fork test OK$
    points: 20
