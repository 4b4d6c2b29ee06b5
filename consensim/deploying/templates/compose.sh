#!/bin/sh
# Builds, runs, shows the recorder's progress and verdict, cleans up, and exits with the run's status.
# COMPOSE chooses the tool. The run's own variables are listed in docker-compose.yml.
cd "$(dirname "$0")" || exit 2
if [ -z "$COMPOSE" ]; then
  COMPOSE="docker compose"
  $COMPOSE version >/dev/null 2>&1 || COMPOSE=docker-compose
fi
if ! $COMPOSE version >/dev/null 2>&1 || ! docker info >/dev/null 2>&1; then
  echo "error: this needs a running Docker engine, and docker compose or docker-compose." >&2
  exit 2
fi

container() { $COMPOSE ps -a -q "$1" 2>/dev/null | head -n 1; }
state() { docker inspect --format "{{.State.$2}}" "$(container "$1")" 2>/dev/null; }
quietly() { log=$("$@" 2>&1) || { echo "$log" >&2; return 1; }; }

if [ "$(state recorder Running)" = true ]; then
  echo "error: a run is under way in this project. Wait for it, or end it with: $COMPOSE stop" >&2
  exit 2
fi
echo "Building the images. The first time takes a few minutes." >&2
quietly $COMPOSE build || exit 1

# The results lie in ./runs, so the volumes hold nothing to keep.
trap 'quietly $COMPOSE down --volumes --remove-orphans' EXIT
trap 'exit 130' INT TERM HUP
if ! log=$($COMPOSE up --detach --force-recreate --remove-orphans 2>&1); then
  status=$(state setup ExitCode)
  if [ "${status:-0}" = 0 ]; then echo "$log" >&2; exit 1; fi
  docker logs "$(container setup)" >&2
  exit "$status"
fi

recorder=$(container recorder)
docker logs --follow "$recorder" &
follower=$!
# Ctrl-C ends the follower too, so the verdict on what was recorded is fetched afterwards.
interrupt() {
  kill "$follower" 2>/dev/null
  since=$(date +%s)
  docker kill --signal TERM "$recorder" >/dev/null 2>&1
  docker logs --follow --since "$since" "$recorder"
}
trap interrupt INT TERM HUP
wait "$follower"
exit "$(docker wait "$recorder")"
