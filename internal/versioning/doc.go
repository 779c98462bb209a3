// Package versioning is a station's database.
//
// A [Store] is the multi-version state that results from applying [Record]s in
// version order. Applying is deterministic: stations that apply the same records
// give the same ids to items and the same serials to updates.
//
// A [Log] decides that order and feeds its store. [Embedded] is the log of a
// station that stands alone; the packages peerlog and etcdlog hold the others.
package versioning
