# Grades handins/ in four jobs, and merges them. Put it in .github/workflows/ of a private repository.
# The variable XV6_PACKAGE holds what npm installs xv6 from.
name: Grade
on: workflow_dispatch
permissions:
  contents: read
env:
  XV6_PACKAGE: ${{ vars.XV6_PACKAGE }}

jobs:
  shard:
    # Ubuntu 24.04 denies bubblewrap its namespaces by default.
    runs-on: ubuntu-22.04
    strategy:
      fail-fast: false
      matrix:
        shard: [1, 2, 3, 4]
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-node@v4
        with:
          node-version: 22
      - run: sudo apt-get update && sudo apt-get install -y bubblewrap gcc-riscv64-unknown-elf
      - run: npm install --global "${XV6_PACKAGE:?}"
      - run: xv6 grade xv6.yaml handins/* --shard ${{ matrix.shard }}/4 --out grades
      - uses: actions/upload-artifact@v4
        with:
          name: shard-${{ matrix.shard }}
          path: grades

  merge:
    needs: shard
    runs-on: ubuntu-latest
    steps:
      - uses: actions/setup-node@v4
        with:
          node-version: 22
      - run: npm install --global "${XV6_PACKAGE:?}"
      - uses: actions/download-artifact@v4
        with:
          pattern: shard-*
      - run: xv6 merge shard-* --out grades
      - uses: actions/upload-artifact@v4
        with:
          name: grades
          path: grades
