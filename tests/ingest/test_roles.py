"""Which column plays which part, when names alone do not say."""

import pytest

from tests.ingest.reading import events, ratings, refusal
from tests.ingest.shop import expected, export

NAMED = {
    # The columns, and the fields that are the user, the item and the value.
    "order_id=order,email,sku": "email sku",
    "order_id=order,contact=email,sku": "email sku",
    "Name=receipt,Email=email,Total=total,Lineitem sku=sku,Lineitem name=title": "email sku",
    "order-id=receipt,order-item-id=key,buyer-email=email,product-name=title": "email title",
    "Order No=order,Billing Email=email,Item SKU=sku,Item Cost=price,Qty=quantity": "email sku quantity",
    "InvoiceNo=order,Payer=customer,Country=country,sku": "customer sku",
    "transaction_id=order,household_key=number,product_id=sku,sales_value=total": "number sku",
    "Member_number=number,Date=date,itemDescription=title": "number title",
    "card=number,Date=date,bought=title": "number title",
    "Beleg=order,Datum=time,Kd=customer,Land=country,Ware=sku,Gruppe=shelf": "customer sku",
    "Beleg=order,Kd=customer,sku": "customer sku",
    "Bestellung=receipt,Kundennummer=number,Artikelnummer=sku,Preis=price": "number sku",
    "n=row,who=customer,what=sku": "customer sku",
    "review_id=key,by=customer,listing_id=sku,date": "customer sku",
    "session_id=order,user_pseudo_id=customer,item_id=sku": "customer sku",
    "user_id=seldom,anonymous_id=customer,item_id=sku": "customer sku",
    "ts=time,username=customer,platform=device,ms_played=plays,master_metadata_track_name=title,"
    "master_metadata_album_artist_name=shelf,shuffle=truth": "customer title plays",
    "user_id=customer,title=comment,parent_asin=sku,rating=stars": "customer sku stars",
    "user_id=customer,Rechnung=order,Land=country,Ding=sku,Gerät=device": "customer sku",
    "user=customer,item=sku,price": "customer sku",
    "user=customer,item=sku,amount=total": "customer sku",
    "user=customer,item=sku,Betrag=price": "customer sku",
    "user=customer,item=sku,p=cents": "customer sku",
    "user=customer,item=sku,Beleg=order": "customer sku",
    "user=customer,item=sku,transactionid=rare": "customer sku",
    "user=customer,item=sku,x=rare": "customer sku",
    "user=customer,item=sku,nth=visit": "customer sku",
    "user=customer,item=sku,Alter=age": "customer sku",
    "user=customer,item=sku,is_gift=truth": "customer sku",
    "order_id=order,user_id=number,order_number=visit,order_dow=weekday,product_id=sku,"
    "add_to_cart_order=line,reordered=flag": "number sku",
    "user=customer,item=sku,price,Note=stars": "customer sku stars",
    "user=customer,item=sku,vote=rare,overall=stars": "customer sku stars",
    "user=customer,item=sku,avg_rating=price,my_score=stars": "customer sku stars",
    "customer_id=customer,account_id=number,sku": "customer sku",
    "user=customer,item=sku,order_date=date,ship_date=date": "customer sku",
    # These were always read so, and nothing that the columns hold speaks against it.
    "who=customer,what=sku,how=stars": "customer sku stars",
    "who=number,what=sku,scrobbles=plays": "number sku plays",
    "who=customer,what=sku,device": "customer sku",
    "follower=number,followed_user_id=customer": "number customer",
    "order_id=order,sku": "order sku",
    "order_id=order,Land=country,sku": "order sku",
    "session=order,item=sku,time": "order sku",
    "user=customer,title,parent_asin=sku,rating=stars": "customer title stars",
    "user=customer,genre=shelf,rating=stars": "customer shelf stars",
    "name=person,movie=title,rating=stars": "person title stars",
    "user=customer,item=sku,clicked=flag": "customer sku flag",
    "user=customer,item=sku,amount=quantity": "customer sku quantity",
    "user_id:token=customer,item_id:token=sku,rating:float=stars,timestamp:float=time": "customer sku stars",
}
UNNAMED = {
    "customer,sku,stars,time": "customer sku stars",
    "number,sku,plays": "number sku plays",
    "order,email,sku": "email sku",
    "order,customer,sku,time": "customer sku",
    "row,customer,sku,stars": "customer sku stars",
    "customer,date,sku": "customer sku",
    "customer,sku,title,plays": "customer sku plays",
    "customer,sku,price,time": "customer sku",
}


@pytest.mark.parametrize("orders", [12, 900])
@pytest.mark.parametrize("columns", [*NAMED, *UNNAMED])
def test_the_evident_columns_are_chosen(columns, orders):
    found = ratings(export(columns, orders, header=columns in NAMED))
    fields = (NAMED | UNNAMED)[columns].split()
    assert found.frame.select("user", "item", "value").rows() == expected(*fields, orders=orders), (
        found.read_as
    )


@pytest.mark.parametrize("columns", NAMED)
def test_events_have_the_same_ids(columns):
    user, item, *_ = NAMED[columns].split()
    assert events(export(columns)).frame.select("user", "item").rows() == [
        row[:2] for row in expected(user, item)
    ]


@pytest.mark.parametrize(
    ("text", "first"),
    [
        ("txn,card,upc\n1,71,012\n1,71,013\n2,72,012\n3,71,014\n", ("71", "012", 1)),
        ("commande;client;produit\n1;a;x\n1;a;y\n", ("a", "x", 1)),
        ("pedido,correo,referencia\n1,a@x.es,R1\n2,a@x.es,R2\n3,b@x.es,R1\n", ("a@x.es", "R1", 1)),
        ("user,item,po\na,x,5001\nb,y,5002\nb,x,5003\n", ("a", "x", 1)),
        ("user,item,Betrag\na,x,899.00\na,y,4.50\n", ("a", "x", 1)),
        ("user,app_id,funny,is_recommended,hours\na,x,3,false,36.3\nb,x,2,true,1.5\n", ("a", "x", 0)),
        ("user,item,review_overall,review_aroma\na,x,3,2\nb,x,4,5\n", ("a", "x", 3)),
        (
            "listing_id,id,reviewer_id,reviewer_name\n28,119,a,Lam\n28,177,b,Al\n20,198,a,Lam\n",
            ("a", "28", 1),
        ),
        ("user_pseudo_id,ga_session_id,item_id\n10.42,5,x\n10.42,6,y\n", ("10.42", "x", 1)),
        ("user,item,date,seen_us\na,x,20210131,1612069510766593\n", ("a", "x", 1)),
        ("1,226,2520377,pv\n1,233,2520771,pv\n2,226,2520377,buy\n", ("1", "226", 1)),
        ("15,Sky,purchase,1,0\n15,Sky,play,273,0\n59,Fall,play,87,0\n", ("15", "Sky", 1)),
    ],
)
def test_a_few_rows_are_enough(text, first):
    assert ratings(text).frame.row(0)[:3] == first


@pytest.mark.parametrize(
    ("columns", "named"),
    [
        ("session_id=order,buyer_email=email,sku", "user_column=session_id"),
        ("user_id=seldom,anonymous_id=customer,sku", "user_column=user_id"),
        ("email,Lineitem sku=sku,spotify_artist_uri=shelf", "item_column=spotify_artist_uri"),
        ("user=customer,sku,a=time,b=date", "timestamp_column=a"),
        ("user=customer,sku,price", "'price' holds money"),
    ],
)
def test_the_other_plausible_reading_is_named(columns, named):
    assert named in " ".join(ratings(export(columns)).read_as["warnings"])


@pytest.mark.parametrize(
    ("lines", "swapped"),
    [
        ([f"{n // 10}A,R{n * 7919 % 9973},4" for n in range(40)], True),
        ([f"tt00{n % 7},ann{n % 3},4" for n in range(5)], True),
        ([f"The film {n % 7},x{n % 3},4" for n in range(5)], True),
        ([f"u{n // 10},R{n * 7919 % 9973},4" for n in range(40)], False),
        ([f"{n % 9},{n % 11},4" for n in range(40)], False),
    ],
)
def test_roles_from_position_are_warned_of(lines, swapped):
    (warning,) = ratings("\n".join(lines)).read_as["warnings"]
    assert ("position" in warning, "swapped" in warning) == (True, swapped)


def test_orders_do_not_stand_in_for_missing_items():
    assert "no items" in refusal(events, export("order_id=order,email,quantity,price")).detail


def catalogue(header, row, count):
    lines = [row.format(n=n, odd=n % 2, price=f"{3 + 7 * n}.50") for n in range(1, count + 1)]
    return "\n".join([header] * bool(header) + lines)


@pytest.mark.parametrize("count", [2, 40])
@pytest.mark.parametrize(
    ("header", "row", "side"),
    [
        ("item,title,price", "A{n},Mug {n},{price}", "items"),
        ("movieId,title,genres", "{n},Film {n} (1999),Crime|Drama", "items"),
        ("id,title,price", "{n},Mug {n},{price}", "items"),
        ("id,name,category,rating", "{n},Mug {n},c{odd},4.5", "items"),
        ("sku,category,price", "A{n},c{odd},{price}", "items"),
        ("name,sku,price", "Mug{n},A{n},{price}", "items"),
        ("product_id,name,brand,rating,created_at", "A{n},Mug {n},b{odd},4,2024-01-02", "items"),
        ("book_id,author,title,year", "{n},Ann Lee{odd},Book {n},1999", "items"),
        ("Artikelnr,Bezeichnung,Preis", "A{n},Blaue Tasse {n},{price}", "items"),
        ("anime_id,name,genre,episodes,rating", "{n},Show{n},g{odd},1{n},9.37", "items"),
        ("product,maker,stock", "A{n},m{odd},{n}", "items"),
        ("ref,libellé,tarif", "A{n},Tasse bleue {n},{price}", "items"),
        ("item,action,comedy,drama", "A{n},{odd},0,1", "items"),
        ("item,f0,f1,f2", "A{n},0.{n}1,-0.3{n},1.{n}7", "items"),
        ("", "{n}::Film {n} (1999)::Crime|Drama", "items"),
        ("", "{n},Blue mug {n},{price}", "items"),
        ("user_id,age,country", "u{n},3{odd},c{odd}", "users"),
        ("customer_id,name,email", "u{n},Ann Lee{n},a{n}@example.com", "users"),
        ("email,gender,age", "a{n}@example.com,g{odd},3{odd}", "users"),
    ],
)
def test_features_are_refused_as_ratings_and_as_events(header, row, side, count):
    for read in (ratings, events):
        assert f"--kind {side}" in refusal(read, catalogue(header, row, count)).detail


@pytest.mark.parametrize("count", [2, 40])
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("user,title,rating", "u{n},Film {n},4"),
        ("user,thing,how", "u{n},t{n},4"),
        ("name,movie,rating", "ann{n},Film {n},4"),
        ("who,item", "ann{n},A{n}"),
        ("u,i,r,t", "{n},1{n},4,1700000000"),
        ("item,by,stars", "A{n},ann{odd},4"),
        ("", "u{n},Film {n},4"),
        ("", "{n},1{n},4.5"),
    ],
)
def test_ratings_in_which_no_id_repeats_are_still_ratings(header, row, count):
    assert ratings(catalogue(header, row, count)).frame.height == count
