version: v2
clean: true
inputs:
  - directory: proto
  - directory: node_modules/grpc-health-check/proto
plugins:
  - local: [node, node_modules/ts-proto/protoc-gen-ts_proto]
    out: src/gen
    strategy: all
    opt:
      - outputServices=grpc-js
      - env=node
      - forceLong=bigint
      - importSuffix=.js
      - oneof=unions-value
      - enumsAsLiterals=true
      - outputJsonMethods=false
      - outputPartialMethods=false
      - annotateFilesWithVersion=false
