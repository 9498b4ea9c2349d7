# A fleet before one app. From this folder:
#
#   echo "CAIRN_SECRET=$(openssl rand -hex 32)" > .env
#   docker compose up -d
#   curl -i http://127.0.0.1:8080/hello
#   docker compose up -d --scale cairn=5

x-node: &node
  image: ${IMAGE:-cairn}
  build:
    context: ../../..
    args: [BUILDER]
  read_only: true
  cap_drop: [ALL]
  restart: unless-stopped
  # Longer than drain-timeout, so that a node can hand its objects over.
  stop_grace_period: 30s

x-settings: &settings
  CAIRN_ORIGIN: http://app:3000
  # The service's name resolves to all its containers.
  CAIRN_JOIN: cairn
  CAIRN_SECRET: ${CAIRN_SECRET:?put one in .env; openssl rand -hex 32 makes it}

services:
  cairn:
    <<: *node
    environment: *settings
    # The cache takes what fits in this.
    mem_limit: 512m
    ports: ["127.0.0.1::8080"]
    deploy:
      replicas: 3

  # Only one container can have a given port. This node owns nothing, and sends each
  # request to its owner. A load balancer of your own can take its place.
  entry:
    <<: *node
    environment:
      <<: *settings
      CAIRN_WEIGHT: "0"
    mem_limit: 256m
    ports: ["${PUBLISH:-127.0.0.1:8080}:8080"]

  # Put your own here.
  app:
    image: ${APP_IMAGE:-cairn-sample-app}
    build:
      context: ../../app
      args: [BUILDER]
