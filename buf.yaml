version: v2
modules:
  - path: proto
lint:
  use:
    - STANDARD
    - COMMENT_SERVICE
    - COMMENT_RPC
    - COMMENT_MESSAGE
    - COMMENT_ENUM
breaking:
  use:
    - FILE
  # TokenChange and Cancellation were only sent between services, and never stored. No program is built on them.
  ignore_only:
    MESSAGE_NO_DELETE:
      - proto/fleetcall/store/v1/access.proto
      - proto/fleetcall/store/v1/operations.proto
