# shellcheck shell=bash
# Sourced by the other scripts: where the project and the tools installed for it are.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
export TEST_TOOLS=${TEST_TOOLS:-$root/target/tools}
export PATH=$TEST_TOOLS/bin:$TEST_TOOLS/venv/bin:$PATH:${CARGO_HOME:-$HOME/.cargo}/bin:/usr/sbin:/sbin
