# yaml-language-server: $schema=../../docs/assignment.schema.json
# Copy-on-write fork in xv6-riscv. Run it with: xv6 test examples/cow-lab --dir TREE
name: Copy-on-write fork
target: riscv
kernel: tree
add: [cowheap.h, cowcheck.c, cowkernel.c]
cpus: 3

tests:
  - name: fork shares a large heap
    run: cowcheck large
    expect: "large: ok\n"
    syscalls: [sbrk, fork]
    points: 30

  - name: shared pages are freed
    run: cowcheck again
    expect: "again: ok\n"
    points: 20

  - name: a write stays private
    run: cowcheck private
    expect: "private: ok\n"
    seeds: 4
    points: 20

  - name: the kernel's writes stay private
    run: cowkernel
    expect: "kernel: ok\n"
    points: 20
    visibility: after_due_date

  - name: fork still fails cleanly
    run: forktest
    match: ^fork test OK$
    points: 10
