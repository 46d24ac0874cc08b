# Two DSOs and a TSO, with CURVE between them: docker compose -f docker/compose.yaml up --build
# Here all share one volume of keys. In earnest, give each party only its own secret key.
name: quickflex

x-quickflex: &quickflex
  build: { context: .., dockerfile: docker/Dockerfile }
  restart: on-failure:5
  volumes: ["keys:/keys:ro", "results:/results"]
  depends_on:
    keys: { condition: service_completed_successfully }

services:
  keys:
    build: { context: .., dockerfile: docker/Dockerfile }
    volumes: ["keys:/keys"]
    command: keys north south tso --out /keys --keep

  north:
    <<: *quickflex
    command: >-
      dso /example/scenario.toml --name north --publish tcp://0.0.0.0:5555
      --key /keys/north.key_secret --allow /keys/tso.key
      --pace 5 --wait 300 --out /results/north --resume --log json

  south:
    <<: *quickflex
    command: >-
      dso /example/scenario.toml --name south --publish tcp://0.0.0.0:5555
      --key /keys/south.key_secret --allow /keys/tso.key
      --pace 5 --wait 300 --out /results/south --resume --log json

  tso:
    <<: *quickflex
    command: >-
      tso /example/scenario.toml --connect tcp://north:5555 --connect tcp://south:5555
      --key /keys/tso.key_secret --server-key /keys/north.key --server-key /keys/south.key
      --wait 300 --out /results/tso --resume --log json

volumes:
  keys:
  results:
