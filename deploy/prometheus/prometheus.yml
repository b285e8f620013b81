global:
  scrape_interval: 30s
  evaluation_interval: 30s

rule_files:
  - rules.yml

scrape_configs:
  - job_name: wearline
    authorization:
      credentials_file: /run/secrets/wearline_token
    static_configs:
      - targets: ["wearline:8470"]
