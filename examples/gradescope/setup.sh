#!/usr/bin/env bash
# Gradescope runs this once, as root, to make the autograder's image.
set -euo pipefail

apt-get update
# The compiler and make are for course trees.
apt-get install -y ca-certificates curl bubblewrap build-essential gcc-riscv64-unknown-elf
node=v22.11.0
curl -fsSL "https://nodejs.org/dist/$node/node-$node-linux-x64.tar.gz" | tar -xz -C /usr/local --strip-components=1
npm install --global /autograder/source/xv6-*.tgz
