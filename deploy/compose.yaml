# Techlog with its broker apart, so that readings wait in the inbox while Techlog is down.
# docs/installing.md shows the first start. Keep the three passwords to letters and digits.
services:
  broker:
    build: &image
      context: ..
      dockerfile: deploy/Containerfile
    entrypoint: ["nats-server", "-c", "/etc/nats/single.conf"]
    environment:
      NATS_LISTEN: 0.0.0.0:4222
      NATS_MQTT_LISTEN: 0.0.0.0:1883
      NATS_STORE: /var/lib/techlog
      # The inner quotes are for the server, which reads each value as configuration.
      TECHLOG_SERVICE_PASSWORD: '"${SERVICE_PASSWORD:?set it in .env}"'
      TECHLOG_LOG_PASSWORD: '"${LOG_PASSWORD:?set it in .env}"'
      TECHLOG_PRODUCER_PASSWORD: '"${PRODUCER_PASSWORD:?set it in .env}"'
    ports: ["127.0.0.1:4222:4222", "127.0.0.1:1883:1883"]
    volumes: ["log:/var/lib/techlog"]
    <<: &hardened
      restart: unless-stopped
      read_only: true
      tmpfs: ["/tmp"]
      cap_drop: ["ALL"]
      security_opt: ["no-new-privileges:true"]
      stop_grace_period: 1m

  techlog:
    build: *image
    depends_on: ["broker"]
    environment:
      TECHLOG_NATS: nats://techlog:${SERVICE_PASSWORD}@broker:4222
      TECHLOG_NATS_LOG: nats://techlog-log:${LOG_PASSWORD}@broker:4222
      # How other containers name it.
      TECHLOG_HOSTS: techlog
    ports: ["127.0.0.1:7239:7239"]
    volumes: ["views:/var/lib/techlog"]
    healthcheck:
      test: ["CMD", "bash", "-c", "exec 3<>/dev/tcp/127.0.0.1/7239 && printf 'GET /readyz HTTP/1.0\\r\\nHost: localhost\\r\\n\\r\\n' >&3 && grep -q '^HTTP/1.. 200' <&3"]
    <<: *hardened

volumes:
  # The site's only record. Back it up.
  log:
  # Made again from the log if lost, but for the signing key and the last known head.
  views:
