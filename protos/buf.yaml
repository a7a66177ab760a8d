version: v2
lint:
  use:
    - STANDARD
    - COMMENTS
  # Long work returns google.longrunning.Operation, and a Get returns its resource, as Google's guidelines say.
  except:
    - RPC_REQUEST_RESPONSE_UNIQUE
    - RPC_RESPONSE_STANDARD_NAME
breaking:
  use:
    - FILE
