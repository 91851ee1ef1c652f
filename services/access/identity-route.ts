import { AccessService } from "../../proto/gen/fleetcall/v1/access_pb.ts";
import { type Route, unary } from "../server/api.ts";

/** Every service answers this itself, so that checking a token needs no other. */
export const identityRoute: Route = unary(AccessService.method.whoAmI, (_, { principal }) => ({
  token: principal.token,
}));
