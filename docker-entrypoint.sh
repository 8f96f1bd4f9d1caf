#!/bin/sh
# With a command, runs `densiflow` as given. With none, or with flags alone, serves on every address
# of the container, behind a key that is made on the first start unless access is already settled.
set -eu

case "${1:-}" in
  --help | --version | [!-]*) exec densiflow "$@" ;;
esac

access="${DENSIFLOW_API_KEYS:-}${DENSIFLOW_QUERY_KEYS:-}${DENSIFLOW_ALLOW_UNAUTHENTICATED:-}"
for flag in "$@"; do
  if [ "$flag" = --allow-unauthenticated ]; then access=open; fi
done

if [ -z "$access" ]; then
  key_file="$DENSIFLOW_DATA_DIR/api-key"
  if [ ! -s "$key_file" ]; then
    (umask 077 && python -c 'import secrets; print(secrets.token_urlsafe())' >"$key_file")
  fi
  DENSIFLOW_API_KEYS=$(cat "$key_file")
  export DENSIFLOW_API_KEYS
  echo "Requests need a key. To see it: docker exec $(uname -n) cat $key_file"
fi

exec densiflow serve --host 0.0.0.0 "$@"
