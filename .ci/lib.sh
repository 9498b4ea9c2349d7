# What the check scripts share. Sourcing it moves to the repository's root, makes the
# folder $scratch, and sees that whatever a script starts is gone when it ends.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

scratch=$(mktemp -d)
cleanups=()

# on_exit COMMAND... runs when the script ends, the last one given first.
on_exit() { cleanups=("$(printf '%q ' "$@")" "${cleanups[@]}"); }

clean_up() {
	local status=$? cleanup
	if ((status != 0)); then
		find "$scratch" -maxdepth 1 -name '*.log' -exec tail -v -n 20 {} + >&2
	fi
	for cleanup in "${cleanups[@]}"; do
		eval "$cleanup" >/dev/null 2>&1 || true
	done
	rm -rf "$scratch"
}
trap clean_up EXIT

fail() {
	echo "FAIL: $*" >&2
	exit 1
}

# expect WHAT TEXT REGEXP
expect() {
	[[ $2 =~ $3 ]] || fail "$1: got '$2', want /$3/"
	echo "ok: $1"
}

# await WHAT COMMAND... tries the command until it succeeds.
await() {
	local what=$1 deadline=$((SECONDS + 60))
	shift
	until "$@" >/dev/null 2>&1; do
		((SECONDS < deadline)) || fail "timed out waiting until $what"
		sleep 0.1
	done
}

# start NAME COMMAND... runs it in the background, into $scratch/NAME.log. Its id is $!.
start() {
	local name=$1
	shift
	"$@" >"$scratch/$name.log" 2>&1 &
	on_exit stop $!
}

stop() {
	if jobs -pr | grep -qx "$1"; then
		kill "$1"
		wait "$1"
	fi
}

# free_port prints a port that is not in use, from below those that the kernel hands out.
free_port() {
	local port=$((20000 + RANDOM % 12000))
	if grep -qsi ":$(printf %04x $port) " /proc/net/{tcp,udp}{,6} || ! mkdir "$scratch/port-$port" 2>/dev/null; then
		free_port
	else
		echo $port
	fi
}

get() { curl --silent --show-error --fail --max-time 30 --noproxy '*' "$@"; }

# start_load NAME HEY-ARGUMENT... asks at a steady rate until finish_load NAME.
declare -A loads
start_load() {
	local name=$1
	shift
	start "$name" hey -z 5m -c 4 -q 50 "$@"
	loads[$name]=$!
}

# finish_load NAME fails unless every request got a 200.
finish_load() {
	kill -INT "${loads[$1]}"
	wait "${loads[$1]}"
	expect "$1 failed no request" "$(sed -n '/^Status code distribution/,$p' "$scratch/$1.log" | xargs)" \
		'^Status code distribution: \[200\] [0-9]+ responses$'
	grep -F '[200]' "$scratch/$1.log"
}
