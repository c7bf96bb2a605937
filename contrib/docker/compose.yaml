# A node with no privileges, which exposes a web server to the overlay and gives
# this machine a SOCKS proxy into it. docs/userspace.md has its spinney.conf.
services:
  spinney:
    build:
      context: ../..
      dockerfile: contrib/docker/Dockerfile
    # The owner of spinney.conf, which is private.
    user: "${SPINNEY_USER:-1000:1000}"
    volumes:
      - ./spinney.conf:/etc/spinney/spinney.conf:ro
    tmpfs:
      - /tmp # for the admin socket
    ports:
      - 127.0.0.1:1080:1080
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped

  web:
    image: nginx:stable
    restart: unless-stopped
