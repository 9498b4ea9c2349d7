# One cache beside one app. From this folder:
#
#   docker compose up -d
#   curl -i http://127.0.0.1:8080/hello

services:
  # Put your own here.
  app:
    image: ${APP_IMAGE:-cairn-sample-app}
    build:
      context: ../../app
      args: [BUILDER]
    # The two share a network, and its ports are published here. 8080 is Cairn's.
    ports: ["${PUBLISH:-127.0.0.1:8080}:8080"]

  cairn:
    image: ${IMAGE:-cairn}
    build:
      context: ../../..
      args: [BUILDER]
    network_mode: service:app
    environment:
      CAIRN_ORIGIN: http://127.0.0.1:3000
    # The cache takes what fits in this.
    mem_limit: 128m
    read_only: true
    cap_drop: [ALL]
    restart: unless-stopped
    stop_grace_period: 30s
