name: ci

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:

permissions:
  contents: read

env:
  # Empty, so that the real @std packages are used or the run fails.
  TARTAN_IMPORT_MAP: ""

jobs:
  test:
    runs-on: ubuntu-latest
    strategy:
      matrix:
        deno: [v2.5.x, v2.x]
    steps:
      - uses: actions/checkout@v4
      - uses: denoland/setup-deno@v2
        with:
          deno-version: ${{ matrix.deno }}
      - run: sudo apt-get update && sudo apt-get install -y libarchive-tools pbzip2 pigz zstd
      - run: deno task test

  package:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: denoland/setup-deno@v2
        with:
          deno-version: v2.x
      - run: deno task check && deno task doc && deno publish --dry-run
      - run: deno compile -A -o "$RUNNER_TEMP/tartan" cli/main.ts
      - run: test "$(./tartan -xOf "$GITHUB_WORKSPACE/fixtures/gnu.tar.xz" tree/hello.txt)" = hello
        working-directory: ${{ runner.temp }}

  publish:
    if: startsWith(github.ref, 'refs/tags/v')
    needs: [test, package]
    runs-on: ubuntu-latest
    permissions:
      contents: read
      # JSR takes this token for authentication and for provenance.
      id-token: write
    steps:
      - uses: actions/checkout@v4
      - uses: denoland/setup-deno@v2
        with:
          deno-version: v2.x
      - run: test "v$(jq -r .version deno.json)" = "$GITHUB_REF_NAME"
      - run: deno publish
