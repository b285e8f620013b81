#!/bin/sh
# Each secret mqtt_NAME is the password of the user NAME. Mosquitto wants them hashed, in a file that only it can read.
set -eu
umask 077
for secret in /run/secrets/mqtt_*; do
  password="$(cat "$secret")"
  printf '%s:%s\n' "${secret##*/mqtt_}" "${password:?$secret is empty}"
done >/tmp/passwords
mosquitto_passwd -U /tmp/passwords
exec mosquitto -c /mosquitto/config/mosquitto.conf
