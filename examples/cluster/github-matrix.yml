# Grades handins/ in four jobs, and merges them. Put it in .github/workflows/ of a private repository.
# The variable XV6_PACKAGE holds what npm installs xv6 from, such as the address of the file that npm pack made.
name: Grade
on: workflow_dispatch
permissions:
  contents: read
env:
  XV6_PACKAGE: ${{ vars.XV6_PACKAGE }}
  # Both jobs run this script. npm 12 refuses to fetch a package's file itself.
  INSTALL_XV6: |
    package=${XV6_PACKAGE:?set this variable in the repository or its organisation}
    case $package in http*.git) ;; http*) curl -fsSL "$package" -o "$RUNNER_TEMP/xv6.tgz"; package=$RUNNER_TEMP/xv6.tgz;; esac
    npm install --global "$package"

jobs:
  shard:
    runs-on: ubuntu-24.04
    strategy:
      fail-fast: false
      matrix:
        shard: [1, 2, 3, 4]
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false
      - uses: actions/setup-node@v7
        with:
          node-version: 24
      - run: sudo apt-get update && sudo apt-get install -y bubblewrap gcc-riscv64-unknown-elf
      # Ubuntu denies bubblewrap its namespaces by default.
      - run: sudo sysctl kernel.apparmor_restrict_unprivileged_userns=0
      - run: bash -ec "$INSTALL_XV6"
      - run: xv6 grade xv6.yaml handins/* --shard ${{ matrix.shard }}/4 --out grades --require-sandbox
      # One submission with a set-up error fails the step above, and the other scores must still arrive.
      - if: ${{ !cancelled() }}
        uses: actions/upload-artifact@v7
        with:
          name: shard-${{ matrix.shard }}
          path: grades

  merge:
    needs: shard
    if: ${{ !cancelled() }}
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/setup-node@v7
        with:
          node-version: 24
      - run: bash -ec "$INSTALL_XV6"
      - uses: actions/download-artifact@v8
        with:
          pattern: shard-*
      - run: xv6 merge shard-* --out grades
      - if: ${{ !cancelled() }}
        uses: actions/upload-artifact@v7
        with:
          name: grades
          path: grades
