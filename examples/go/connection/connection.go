// Package connection reads FLEETCALL_URL, FLEETCALL_TOKEN and, for TLS, the file FLEETCALL_CA.
package connection

import (
	"context"
	"net/url"
	"os"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
)

// Open makes a connection to a dispatcher. It dials at its first call.
func Open() (*grpc.ClientConn, error) {
	address, err := url.Parse(os.Getenv("FLEETCALL_URL"))
	if err != nil {
		return nil, err
	}
	security := credentials.NewTLS(nil)
	if address.Scheme == "http" {
		security = insecure.NewCredentials()
	} else if authority := os.Getenv("FLEETCALL_CA"); authority != "" {
		if security, err = credentials.NewClientTLSFromFile(authority, ""); err != nil {
			return nil, err
		}
	}
	largeResults := grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(64 << 20))
	return grpc.NewClient(address.Host, grpc.WithTransportCredentials(security), largeResults)
}

// WithToken makes the calls of a context carry the token.
func WithToken(ctx context.Context) context.Context {
	return metadata.AppendToOutgoingContext(ctx, "authorization", "Bearer "+os.Getenv("FLEETCALL_TOKEN"))
}
