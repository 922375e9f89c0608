# Start:     docker compose -f deploy/compose.yaml up --build --detach
# The token: docker compose -f deploy/compose.yaml exec service cat /var/lib/gilgai/service/token
# That is the administrator's. Give the commands of docs/team.md through `exec service` too.
name: gilgai

services:
  service:
    build:
      context: ..
      dockerfile: deploy/Containerfile
    # It listens on the host's own loopback. A published port would carry the token as plain text
    # over a network that other containers share. For other machines, see docs/queue.md.
    command: [gilgai, serve]
    network_mode: host
    volumes: ["home:/var/lib/gilgai"]
    init: true
    restart: unless-stopped
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request; urllib.request.urlopen("http://127.0.0.1:8470/health")
      start_period: 30s

volumes:
  home:
