# One job for each site, named `techlog` or `techlog-<site>`, with all of that site's processes.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: techlog
    static_configs:
      - targets: ["127.0.0.1:7239"]
    # Once the site has tokens: techlog token create prometheus --role viewer > techlog.token
    #authorization: { credentials_file: techlog.token }
