# What the checks of deploy/compose share. They need IMAGE and APP_IMAGE to name
# images that exist; .ci/check-containers builds those.
source "$(dirname "${BASH_SOURCE[0]}")/lib.sh"

if docker compose version >/dev/null 2>&1; then
	compose() { docker compose "$@"; }
else
	compose() { docker-compose "$@"; }
fi

# use_example NAME makes compose mean that example, as a project of this script's own.
# $url is its published port.
use_example() {
	export COMPOSE_FILE=$PWD/deploy/compose/$1/compose.yaml COMPOSE_PROJECT_NAME=cairn-ci-$1-$$
	export CAIRN_SECRET=$(openssl rand -hex 32) PUBLISH=127.0.0.1:$(free_port)
	url=http://$PUBLISH
	on_exit compose down --timeout 0 --volumes
}

up() { compose up --detach --no-build "$@" >>"$scratch/compose.log" 2>&1; }

# healthy CONTAINER... reports whether all pass the image's health check.
healthy() { [[ $(docker inspect --format '{{.State.Health.Status}}' "$@" | sort -u) == healthy ]]; }

# app_requests URL prints how many requests the sample app has had, with this one.
app_requests() { get "$1/count-$(openssl rand -hex 8)" | cut -d ' ' -f 2; }
