#!/bin/sh
# Makes the testbed's key and token, unless they exist. Each gets its name only
# once it is whole and on disk, so an interrupted first start does no harm.
set -eu
umask 077

new_token() { head -c 24 /dev/urandom | base64 >"$1"; }

ensure() {
	file=$1
	shift
	[ ! -e "$file" ] || return 0
	rm -f "$file.new"
	"$@" "$file.new" >/dev/null
	sync "$file.new"
	mv "$file.new" "$file"
	echo "made $file"
}

ensure /secrets/cell/key cellcache keygen
ensure /secrets/write/token new_token
