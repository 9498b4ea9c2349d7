# Two edge sites of two nodes each, behind one gateway site. From this folder:
#
#   echo "CAIRN_SECRET=$(openssl rand -hex 32)" > .env
#   docker compose up -d
#   curl -i "http://$(docker compose port east 8080)/hello"
#   curl -i "http://$(docker compose port west 8080)/hello"

x-node: &node
  image: ${IMAGE:-cairn}
  build:
    context: ../../..
    args: [BUILDER]
  read_only: true
  cap_drop: [ALL]
  restart: unless-stopped
  stop_grace_period: 30s
  mem_limit: 256m

x-settings: &settings
  # Every node names the origin alike, though only the gateway can reach it.
  CAIRN_ORIGIN: http://127.0.0.1:3000
  CAIRN_JOIN: gateway,east,west
  CAIRN_SECRET: ${CAIRN_SECRET:?put one in .env; openssl rand -hex 32 makes it}

x-edge: &edge
  <<: *node
  ports: ["127.0.0.1::8080"]
  deploy:
    replicas: 2

services:
  east:
    <<: *edge
    environment:
      <<: *settings
      CAIRN_SITE: east
      CAIRN_LINK: core

  west:
    <<: *edge
    environment:
      <<: *settings
      CAIRN_SITE: west
      CAIRN_LINK: core

  gateway:
    <<: *node
    environment:
      <<: *settings
      CAIRN_SITE: core
      CAIRN_GATEWAY: "true"

  # Put your own here. This one listens only on the gateway's loopback.
  app:
    image: ${APP_IMAGE:-cairn-sample-app}
    build:
      context: ../../app
      args: [BUILDER]
    command: [-listen, "127.0.0.1:3000"]
    network_mode: service:gateway
