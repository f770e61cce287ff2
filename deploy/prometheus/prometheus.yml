# One job for each site, named `techlog` or `techlog-<site>`, with all of that site's processes.
# Each metric starts with techlog_, and /metrics says what it means. Beyond alerts.yml, watch for:
# - techlog_refusals_total rising with the code `busy` or `unavailable`;
# - techlog_input_messages_total standing still, or techlog_uncovered_messages_total rising;
# - techlog_views_lag_commits rising, or failures in techlog_delivery_attempts_total;
# - techlog_writer summing to more than 1 for a site;
# - techlog_blind_spots above what you have accepted. On a large site it is up to a minute old, and it
#   is absent while there is no writer.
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
