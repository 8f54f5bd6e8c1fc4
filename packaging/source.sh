# shellcheck shell=bash
# What packaging/deb/build and packaging/rpm/build share. Both build a copy of the source, so that
# they write nothing into the checkout but their own folder.

ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
VERSION=$(sed -n "s/^  version: '\(.*\)',$/\1/p" "$ROOT/meson.build")
SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git -C "$ROOT" log -1 --format=%ct 2>/dev/null || date +%s)}
export SOURCE_DATE_EPOCH
umask 022

# start KIND [ARGUMENT...]: answers --help, and gives an empty $OUTPUT.
start() {
    [[ ${2-} != @(-h|--help) ]] || exec sed -n '2,/^set /s/^# //p' "$0"
    OUTPUT=$ROOT/build-packages/$1
    rm -rf "$OUTPUT"
    mkdir -p "$OUTPUT"
}

# The files that git has or would add; outside a repository, all but the builds.
list_source() {
    if [[ -e .git ]]; then
        git ls-files -z --cached --others --exclude-standard
    else
        find . -path './build*' -prune -o ! -type d -printf '%P\0'
    fi
}

# Writes a tar archive of the folder tenantry-$VERSION to standard output.
archive_source() (
    cd "$ROOT" || exit
    list_source | sort -z | tar --create --null --files-from=- --ignore-failed-read \
        --owner=0 --group=0 --mode=u+w,go=rX --transform="s,^,tenantry-$VERSION/,S"
)
