# Two replicas and Redis behind a proxy, on http://localhost:8000:
#
#   export DEHUM_API_KEYS=$(openssl rand -hex 32) REDIS_PASSWORD=$(openssl rand -hex 32)
#   docker compose up --build
name: dehum

x-hardened: &hardened
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-replica: &replica
  <<: *hardened
  build: .
  environment:
    DEHUM_API_KEYS: ${DEHUM_API_KEYS:?set DEHUM_API_KEYS}
    DEHUM_CORS_ORIGINS: ${DEHUM_CORS_ORIGINS:-}
    DEHUM_REDIS_URL: redis://:${REDIS_PASSWORD:?set REDIS_PASSWORD}@redis:6379/0
  networks: [private]
  stop_grace_period: 35s # longer than DEHUM_DRAIN_S
  depends_on:
    redis: { condition: service_healthy }

services:
  dehum-1: *replica
  dehum-2: *replica

  redis:
    <<: *hardened
    image: redis:7.2-alpine
    user: redis
    # It holds patient data, so it writes nothing to disk. When full it refuses, and evicts nothing.
    command:
      - redis-server
      - --save
      - ""
      - --appendonly
      - "no"
      - --maxmemory
      - 3gb
      - --maxmemory-policy
      - noeviction
      - --requirepass
      - ${REDIS_PASSWORD:?set REDIS_PASSWORD}
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set REDIS_PASSWORD}
    healthcheck:
      test: ["CMD-SHELL", "redis-cli ping | grep -q PONG"]
      interval: 5s
    networks: [private]

  proxy:
    <<: *hardened
    image: nginxinc/nginx-unprivileged:1.28-alpine
    read_only: true
    tmpfs: [/tmp]
    volumes: ["./deploy/nginx.conf:/etc/nginx/nginx.conf:ro"]
    # Plain HTTP, so loopback only. Add TLS before opening it to a network: see docs/deployment.md.
    ports: ["127.0.0.1:8000:8000"]
    networks: [public, private]
    depends_on:
      # nginx looks the replicas up once, so it starts again whenever they are made anew.
      dehum-1: { condition: service_healthy, restart: true }
      dehum-2: { condition: service_healthy, restart: true }

networks:
  public:
  private:
    internal: true
