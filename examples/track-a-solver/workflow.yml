# Copy this to .github/workflows/, and the rest of its folder to track-a-solver/.
# Set the repository variable VALVEBENCH to what pip should install, such as git+URL@COMMIT.
name: valvebench

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  compare:
    if: github.event_name == 'pull_request'
    runs-on: ubuntu-latest
    timeout-minutes: 60
    defaults:
      run:
        shell: bash # with pipefail, so that tee hides no regression
    steps:
      - uses: actions/checkout@v4
        with:
          path: new
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - name: Install and build
        env:
          VALVEBENCH: ${{ vars.VALVEBENCH }}
        run: |
          sudo apt-get update -q
          sudo apt-get install -qy valgrind gfortran libamplsolver-dev libmumps-seq-dev liblapack-dev
          pip install "valvebench[track] @ $VALVEBENCH"
          new/track-a-solver/build.sh new built/new

      - uses: actions/checkout@v4
        with:
          path: base
          ref: ${{ github.event.pull_request.base.sha }}
      - name: Judge the pull request
        run: |
          new/track-a-solver/build.sh base built/base
          valvebench compare built/base/solver built/new/solver --study new/track-a-solver/study.toml \
            --measure instructions --markdown | tee -a "$GITHUB_STEP_SUMMARY"

  history:
    if: github.event_name == 'push'
    runs-on: ubuntu-latest
    timeout-minutes: 60
    concurrency: valvebench-history
    permissions:
      contents: write # the results are kept on the branch valvebench-history
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - name: Install and build
        env:
          VALVEBENCH: ${{ vars.VALVEBENCH }}
        run: |
          sudo apt-get update -q
          sudo apt-get install -qy valgrind gfortran libamplsolver-dev libmumps-seq-dev liblapack-dev
          pip install "valvebench[track] @ $VALVEBENCH"
          track-a-solver/build.sh . "$RUNNER_TEMP/built"
      - name: Add this commit to the history
        run: track-a-solver/record.sh "$RUNNER_TEMP/built/solver"
