# A controller config for the tutorial: the hosts h1 and h2 are routers, each with a site behind it.
version: 1
routes:
  - {prefix: 172.16.1.0/24, gateway: 10.0.0.1}
  - {prefix: 172.16.2.0/24, gateway: 10.0.0.2}
