# From the top of a clone: docker build -f deploy/Dockerfile -t fleetcall .
ARG NODE_IMAGE=node:24-slim

FROM ${NODE_IMAGE} AS build
WORKDIR /app
COPY package.json package-lock.json .npmrc ./
RUN npm ci --include=dev --ignore-scripts --no-audit --no-fund
COPY . .
RUN npm run build -- --no-types

FROM ${NODE_IMAGE} AS packages
WORKDIR /app
COPY package.json package-lock.json .npmrc ./
RUN npm ci --omit=dev --ignore-scripts --no-audit --no-fund

FROM ${NODE_IMAGE}
WORKDIR /app
COPY --from=packages /app/package.json ./
COPY --from=packages /app/node_modules ./node_modules
COPY --from=build /app/dist ./dist
ENV NODE_ENV=production FLEETCALL_HOST=0.0.0.0
# A number, so that Kubernetes can tell that it is not root.
USER 1000:1000
EXPOSE 7470 7471 7472
ENTRYPOINT ["node", "/app/dist/cli/main.js"]
CMD ["--help"]
