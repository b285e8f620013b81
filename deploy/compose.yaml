# Run ./make-secrets.sh first. Changes of your own go in compose.override.yaml. See docs/operations.md.
name: wearline

x-confined: &confined
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local

services:
  mosquitto:
    <<: *confined
    image: eclipse-mosquitto:2.0.22
    user: "1883:1883"
    entrypoint: [sh, /mosquitto/config/start.sh]
    # It saves its queue as it stops.
    stop_grace_period: 1m
    ports: ["127.0.0.1:1883:1883"]
    secrets: [mqtt_wearline, mqtt_gateway]
    tmpfs: ["/tmp:mode=1777"]
    volumes:
      - ./mosquitto:/mosquitto/config:ro
      - mosquitto:/mosquitto/data

  wearline:
    <<: *confined
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    depends_on: [mosquitto]
    environment:
      WEARLINE_LOG_FORMAT: json
    # It finishes its tick and saves what it has learned.
    stop_grace_period: 2m
    ports: ["127.0.0.1:8470:8470"]
    secrets: [mqtt_wearline, wearline_token]
    volumes:
      - ./plant.toml:/etc/wearline/plant.toml:ro
      - store:/var/lib/wearline
      # On disk, since unpacked imports and backups may not fit in memory.
      - scratch:/tmp

  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=30d
      - --storage.tsdb.retention.size=5GB
    ports: ["127.0.0.1:9090:9090"]
    secrets: [wearline_token]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  grafana:
    <<: *confined
    image: grafana/grafana:12.3.1
    depends_on: [prometheus]
    environment:
      GF_SECURITY_ADMIN_PASSWORD__FILE: /run/secrets/grafana_admin
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/provisioning/dashboards/wearline.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_NEWS_NEWS_FEED_ENABLED: "false"
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
    ports: ["127.0.0.1:3000:3000"]
    secrets: [grafana_admin]
    tmpfs: ["/tmp:mode=1777"]
    volumes:
      - ./grafana/datasources:/etc/grafana/provisioning/datasources:ro
      - ./grafana/dashboards:/etc/grafana/provisioning/dashboards:ro
      - grafana:/var/lib/grafana

secrets:
  mqtt_wearline: { file: ./secrets/mqtt_wearline }
  mqtt_gateway: { file: ./secrets/mqtt_gateway }
  wearline_token: { file: ./secrets/wearline_token }
  grafana_admin: { file: ./secrets/grafana_admin }

volumes:
  mosquitto:
  store:
  scratch:
  prometheus:
  grafana:
