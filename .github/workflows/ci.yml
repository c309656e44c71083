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
      - run: sudo apt-get update && sudo apt-get install -y buildah exfat-fuse exfatprogs libarchive-tools nginx pbzip2 pigz umoci zstd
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
      - name: Check that the tag is the version
        if: startsWith(github.ref, 'refs/tags/v')
        run: test "$(jq -r '"v" + .version' deno.json package.json | uniq)" = "$GITHUB_REF_NAME"

  # The npm package, as installed. Most other tests need Linux and its programs.
  installed:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        node: [20, 24]
    runs-on: ${{ matrix.os }}
    defaults:
      run:
        shell: bash
        working-directory: app
    steps:
      - uses: actions/checkout@v4
        with:
          path: tartan
      - uses: actions/setup-node@v4
        with:
          node-version: ${{ matrix.node }}
      - uses: denoland/setup-deno@v2
        with:
          deno-version: v2.x
      - name: Run the tests that need no other program
        run: deno test -A tests/codec tests/io/write/write_test.ts tests/io/select/safe_path_test.ts tests/property_test.ts
        working-directory: tartan
      - name: Pack and install
        run: |
          npm install --ignore-scripts
          mkdir ../app
          npm pack --pack-destination ../app
          cp tests/smoke*.js ../app
          cd ../app
          echo '{ "type": "module" }' >package.json
          npm install ./*.tgz
        working-directory: tartan
      - run: node smoke.js ../tartan/fixtures
      - run: npx --no -- tartan -tf ../tartan/fixtures/gnu.tar.xz
      - if: runner.os != 'Windows'
        run: deno run -A smoke.js ../tartan/fixtures
      - if: runner.os == 'Windows'
        run: node smoke_windows.js && deno test -A smoke_windows.js

  # One job a registry, so that one that fails can be run again alone.
  publish-jsr:
    if: startsWith(github.ref, 'refs/tags/v')
    needs: [test, package, installed]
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
      - run: deno publish

  publish-npm:
    if: startsWith(github.ref, 'refs/tags/v')
    needs: [test, package, installed]
    runs-on: ubuntu-latest
    permissions:
      contents: read
      # npm's trusted publishing takes this token for authentication and for provenance.
      id-token: write
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 24
      - run: npm install --ignore-scripts
      # Provenance holds only if the package names the repository that built it.
      - run: npm pkg set repository.type=git repository.url="git+$GITHUB_SERVER_URL/$GITHUB_REPOSITORY.git"
      # Trusted publishing needs npm 11.5.1 or later.
      - run: npm install --global npm@11
      - run: npm publish --provenance
