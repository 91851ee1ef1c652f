// Finds the lamps, flashes those with enough battery on one beat, and prints what came of it.
package main

import (
	"context"
	"fmt"
	"log"
	"time"

	"example.com/fleetcall/connection"
	pb "example.com/fleetcall/gen/fleetcall/v1"
	"google.golang.org/protobuf/proto"
)

const lamps = "device(category:lamp)"

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func main() {
	conn := must(connection.Open())
	defer conn.Close()
	ctx, cancel := context.WithTimeout(connection.WithToken(context.Background()), time.Minute)
	defer cancel()

	found := []any{"found"}
	for _, device := range must(pb.NewRegistryServiceClient(conn).Discover(ctx, &pb.DiscoverRequest{Selector: lamps})).Devices {
		found = append(found, device.DeviceId)
	}
	fmt.Println(found...)

	events := must(pb.NewEventServiceClient(conn).Subscribe(ctx, &pb.SubscribeRequest{Selector: lamps + ".event(flashed)"}))
	// From the first response on, nothing is missed.
	heard := must(events.Recv())

	started := must(pb.NewBroadcastServiceClient(conn).Broadcast(ctx, &pb.BroadcastRequest{Spec: &pb.OperationSpec{
		Selector:   lamps + ".function(flash)",
		ParamsJson: `{"colour": "green"}`,
		Where:      proto.String("status.battery > 30"),
		Fire:       &pb.OperationSpec_FireInMs{FireInMs: 500},
		OnLate:     "fire",
	}}))

	request := &pb.AwaitRepliesRequest{CorrelationId: started.Operation.CorrelationId}
	for more := true; more; {
		report := must(pb.NewRepliesServiceClient(conn).AwaitReplies(ctx, request)).Report
		for _, row := range report.Outcomes {
			fmt.Println("outcome", row.DeviceId, row.Outcome, row.ResultJson)
		}
		request.Cursor, more = report.NextCursor, report.More || !report.Operation.Done
	}

	for len(heard.Events) == 0 {
		heard = must(events.Recv())
	}
	fmt.Println("event", heard.Events[0].DeviceId, heard.Events[0].Name, heard.Events[0].PayloadJson)
}
