#!/bin/sh
# Makes the secrets that compose.yaml names, and any further ones given as arguments. Those that exist are kept.
set -eu
folder="$(dirname "$0")/secrets"
mkdir -p "$folder"
# Compose mounts each file with its owner and mode, and each container has another user. So the folder guards them.
chmod 700 "$folder"
for name in mqtt_wearline mqtt_gateway wearline_token grafana_admin "$@"; do
  if [ ! -s "$folder/$name" ]; then
    od -An -N24 -tx1 /dev/urandom | tr -d ' \n' >"$folder/$name"
    echo "Made $folder/$name"
  fi
  chmod 644 "$folder/$name"
done
