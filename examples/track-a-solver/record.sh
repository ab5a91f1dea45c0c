#!/usr/bin/env bash
# record.sh SOLVER: add this commit's results to the branch valvebench-history, and push that.
# Each commit adds one CSV file. The branch also has the page, which is drawn from all of them.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
branch=valvebench-history label=$(git rev-parse --short HEAD) work=$(mktemp -d)
source=$PWD
trap 'cd "$source"; rm -rf "$work"; git worktree prune' EXIT

git worktree add --quiet --detach "$work/kept"
status=0
git ls-remote --exit-code --heads origin "$branch" >/dev/null || status=$?
if ((status == 2)); then # there is no such branch yet
  git -C "$work/kept" switch --quiet --orphan "$branch"
else
  git -C "$work/kept" fetch --quiet origin "$branch"
  git -C "$work/kept" switch --quiet --detach FETCH_HEAD
fi

# Status 1 means that no run was solved, which belongs in the history too.
valvebench run "$here/study.toml" --out "$work/new" --program "$1" --label "$label" \
  --measure "${MEASURE:-instructions}" || (($? == 1))
cd "$work/kept"
mkdir -p runs
cp "$work/new/results.csv" "runs/$(date -u +%Y%m%dT%H%M%S)-$label.csv"
valvebench history runs/*.csv --out .
git add --all
git -c user.name=valvebench -c user.email=valvebench@localhost commit --quiet -m "Add $label"
git push --quiet origin "HEAD:refs/heads/$branch"
